debug_programs = {}
foreach name, source : {
  'misuse': files('misuse.c'),
  'shadow_model': shadow_model_source,
  'surface': surface_source,
  'fork': fork_source,
  'cxx': cxx_source,
  'pool': pool_source,
}
  debug_programs += {
    name: executable(name, source, dependencies: scenario_dep, link_with: liballoc_debug, override_options: scenario_options),
  }
endforeach

# Its objects are blocks of their own, and so not packed.
of_any_pool = [
  'objects_are_aligned_and_apart',
  'bad_shapes_are_refused',
  'destroy_frees_every_object',
  'threads_share_a_pool',
  'a_double_free_aborts',
]
foreach run : [
  ['misuse', '', []],
  ['misuse', 'guard_pages=on', []],
  ['shadow_model', 'leak_status=1', ['8', '8000']],
  ['shadow_model', 'leak_status=1,guard_pages=on', ['3', '8000']],
  ['shadow_model', 'leak_status=1,quarantine=0', ['3', '8000']],
  ['surface', '', []],
  ['fork', 'quarantine=1M', ['fork_with_allocating_handlers']],
  ['cxx', '', []],
  ['pool', '', of_any_pool],
]
  test(
    'debug, @0@ @1@'.format(run[0], run[1]).strip(),
    debug_programs[run[0]],
    args: run[2],
    env: scenario_env + {'LIBALLOC_CONF': run[1]},
    suite: 'debug',
    timeout: 600,
  )
endforeach

# Not optimised, so that every function has its frame in the reports.
debug_subjects = [
  executable(
    'subject',
    'subject.c',
    dependencies: scenario_dep,
    link_with: liballoc_debug,
    override_options: scenario_options + ['optimization=0', 'debug=true'],
  ),
]
foreach bytes : ['400', '4000']
  debug_subjects += shared_module(
    'plugin_' + bytes,
    'plugin.c',
    c_args: [scenario_args, '-DFRAME_BYTES=' + bytes],
    override_options: scenario_options,
  )
endforeach
if liballoc_debug_unwinds and not meson.is_cross_build()
  test('debug, reports', python, args: files('test_reports.py'), depends: debug_subjects, env: test_env, suite: 'debug', timeout: 600)
endif
