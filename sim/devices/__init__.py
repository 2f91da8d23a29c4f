"""Devices, honest and adversarial."""
