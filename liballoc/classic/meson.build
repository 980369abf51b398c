liballoc_classic_sources = files(
  'arena.c',
  'classes.c',
  'classic.c',
  'design.c',
  'free_list.c',
  'inspect.c',
  'mapping.c',
  'owner.c',
  'source.c',
)
