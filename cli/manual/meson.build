install_data(
  'completion.bash',
  rename: 'heapreplay',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions',
)

# The page is made from the program's own help, so a cross build has none.
if not meson.is_cross_build()
  manual = custom_target(
    'heapreplay.1',
    input: ['make_manual.py', 'heapreplay.1.in'],
    output: 'heapreplay.1',
    command: [find_program('python3'), '@INPUT@', heapreplay],
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man1',
  )
endif
