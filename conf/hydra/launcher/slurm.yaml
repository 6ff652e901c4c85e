# One Slurm job for each value of a multirun. A job that times out is queued again, and continues.
defaults:
  - submitit_slurm
  - _self_

partition: null
timeout_min: 720
max_num_timeout: 10
cpus_per_task: 8
mem_gb: 8
