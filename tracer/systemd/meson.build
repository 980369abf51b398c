configure_file(
  input: 'heapreplay-follow@.service.in',
  output: 'heapreplay-follow@.service',
  configuration: {'BINDIR': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)
