"""The register: who a cohort's arms are, and what holds of them from step to step."""
