"""The four-momenta of the tops: the decoder, its read-outs and their distance to the truth."""
