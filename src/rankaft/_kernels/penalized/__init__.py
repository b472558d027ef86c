"""Gehan's loss and its penalised descent."""
