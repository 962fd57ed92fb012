"""Thin Prefect tasks round the stages in egn_core. They pass keys, not arrays."""
