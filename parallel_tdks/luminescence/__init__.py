"""The light of excited states in a junction: their mixing, shifts, rates and spectra."""
