_target_: vfdtorch.channel.Channel
inter_relay: 1.0
source_relay_db: 10.6
relay_destination_db: 4.4
