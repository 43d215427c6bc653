"""The paper's chain. `stage` runs it at each update, in this order:

1. Aim each `beam`, at a set direction or by `following` a track.
2. Take its training `window`, whose sample `covariance` R slides with the pulses.
   Target-free `training` first removes the target's Doppler band.
3. Find the weights w (`solving`), with the methods of the package `beamformer`.
4. `score` them against the truth. The beam's `output` is wᴴy.
"""
