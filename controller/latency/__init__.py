"""Learns the paths from groups to caches out of the reports. It does no I/O.

Each interval, `learner` sums the reports into `traffic`. `belief` sorts out the round trips that cannot be
true, and `round_trips` averages the rest. `watch` notices load that has vanished, and `closures` keeps groups
off the paths that prove broken. `prospects` says which paths are worth measuring, and `trials` sends a little
traffic, which `trial_maker` chooses, over those and over the closed ones.
"""
