defaults:
  - /modulation/learned@_here_
  - _self_
order: ${oc.select:modulation.order,16}
