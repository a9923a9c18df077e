"""The live loop: the clocks, threads and store around the pure decisions."""
