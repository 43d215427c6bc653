"""What the front end reads from files: channel factors, and a pulsed radar's replica."""
