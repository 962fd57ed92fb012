"""Quality control of observations: what is remembered, the evidence, the policy, and one day."""
