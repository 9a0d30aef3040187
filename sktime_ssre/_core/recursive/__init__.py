"""The paper's recursive estimator (section 2.2), apart from any sktime plumbing."""
