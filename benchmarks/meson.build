patterns = executable(
  'patterns',
  'patterns.c',
  c_args: '-fno-builtin',
  dependencies: threads_dep,
  override_options: ['b_sanitize=none'],
)
