reference: null  # a label or a scheme; null is the first curve
target_ber: 1.0e-3
slope_span_db: 9.0
