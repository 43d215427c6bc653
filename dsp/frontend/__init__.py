"""From ADC samples to range gates."""
