# Genie-aided: the relay forwards exactly the symbols that it decoded correctly.
selector:
  _target_: vfdtorch.relay.Oracle
