"""`cotangent replay`: a recording through the estimator, with its scores, exports and report."""
