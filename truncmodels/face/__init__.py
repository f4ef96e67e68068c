"""Kept only so that files of format 1 open."""
