"""Collision data against simulation, for the inputs and the predictions. It needs no truth."""
