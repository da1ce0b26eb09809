"""What every method shares: the clock, the tags, the phasor, quality and validity."""
