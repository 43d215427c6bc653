"""Beamforming: the sliding covariance, the training data, the solve and its SINR."""
