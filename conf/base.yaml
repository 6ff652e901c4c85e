# Shared by the commands. Hydra writes nothing, so that a refused command leaves no trace.
defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: default
  - _self_

output_dir: outputs/${command}-${now:%Y%m%d-%H%M%S}

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${vfdtorch.path:${output_dir}}  # with ~ expanded
    subdir: ${hydra.job.num}
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
      vfdtorch: {propagate: false}  # Its notices then go to standard error, without a prefix.
  callbacks:
    check: {_target_: vfdtorch.cli.launch.CheckMultirun}
  job:
    name: ${command}
    chdir: false
  help:
    template: |
      usage: vfdtorch ${command} [group=option ...] [key=value ...] [--config-dir DIR] [--multirun]

      == Groups ==
      $APP_CONFIG_GROUPS
      == Keys and their values ==
      $CONFIG
