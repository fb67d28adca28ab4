"""The refined fit."""
