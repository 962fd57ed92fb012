"""The default method, `adaptive`, in five steps.

1. The paper's model gives a location and a scale for each lead: `methods.egn`.
2. One distributional regression takes those and other `predictors`. `regression` holds its formula
   and `likelihood` its distribution. Its coefficients are partially pooled over leads (`pooling`)
   and over sites (`region`), toward a `built_in_prior`.
3. One filter of recent errors follows a temperature bias: `bias_filter`.
4. Beyond the training range, the quantiles blend into the raw members': `extrapolation`.
5. ECC-Q makes the scenarios, with past errors in its template: `methods.copula`.

`model` forecasts with steps 1 to 4. `site_fit` fits them to the `site_record` of one site and
variable, and `second_stage` does that for a whole shard.

Values are in *model units*: °C for a temperature, and the square root of mm for precipitation.
"""
