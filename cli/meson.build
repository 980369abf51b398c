cli_sources = files(
  'arguments.c',
  'dump.c',
  'help.c',
  'info.c',
  'info_json.c',
  'info_text.c',
  'main.c',
  'report.c',
  'synth.c',
  'terminal.c',
  'trace_input.c',
)
