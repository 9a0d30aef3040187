"""Diagnostics and design tools; `sktime_ssre.planning` lists the public ones."""
