"""The machinery that all kinds share: arguments, the plan of a pass, profiles and fits."""
