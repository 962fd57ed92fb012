"""From weather scenarios to inflow scenarios. docs/inflow.md explains the method.

Start with `scenarios`, which takes one basin through these steps:

1. `weather` lays out the observed weather, and fills its gaps and the days before lead 1.
2. `built_in` turns the weather into flow. Its model is `runoff`, which joins `snow`,
   `evapotranspiration` and `gr4j`, and `calibration` finds the parameters. Where a source has flow
   forecasts, `supplied` takes its place.
3. `error_model` corrects the flows and adds the hydrological uncertainty, with `box_cox` and
   `regression`.

`diagnosis` says when a basin can have no inflow, or only a doubtful one.
"""
