defaults:
  - link
  - _self_

command: export
snr_db: 12.0
runs: 100
output: runs.npz  # or .mat; a relative path starts in output_dir
output_dir: .
