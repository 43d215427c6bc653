"""From peaks to each reflector's range, Doppler and direction. Begin with `reflectors`."""
