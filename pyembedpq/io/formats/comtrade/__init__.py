"""COMTRADE records (IEEE C37.111)."""
