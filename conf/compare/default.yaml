reference: null  # a label or a scheme; null is the first curve
rate: ber  # or fer
target_ber: 1.0e-3  # of that rate
slope_span_db: 9.0
