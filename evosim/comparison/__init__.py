"""Evolved traits against the prediction: verdicts, and the reasons for a gap."""
