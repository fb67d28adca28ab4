from hypothesis import HealthCheck, settings

collect_ignore = ["simulators"]  # scripts for the simulators' own environment

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
