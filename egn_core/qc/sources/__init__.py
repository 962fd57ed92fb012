"""Quality control of forecast runs: what is remembered, the evidence, the policy, and one day."""
