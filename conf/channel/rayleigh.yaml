_target_: vfdtorch.channel.Channel
inter_relay: 1.0
source_relay_db: 10.6
relay_destination_db: 4.4
pilots: null  # null: perfect channel knowledge
geometry: null  # such as {relays: [[0.4, 0.3], [0.4, -0.3]], path_loss_exponent: 3.5}
relay_antennas: 1
destination_antennas: 1
