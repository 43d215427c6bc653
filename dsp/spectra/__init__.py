"""Power against angle and Doppler, for people to look at."""
