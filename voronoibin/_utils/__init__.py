"""Warnings, types, optional extras, and the reduction of any array to a plain one."""
