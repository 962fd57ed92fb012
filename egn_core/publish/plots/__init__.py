"""The figures of the report and of the Prefect artifacts, as PNG."""
