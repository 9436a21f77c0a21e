"""Readers for what people type and instruments save: text, arithmetic, quantities and tables."""
