plugins = {
  'TEST_LIBALLOC': liballoc,
  'TEST_PLUGIN': shared_module('plugin', 'plugin.cpp', override_options: scenario_options),
  'TEST_PLUGIN_WITH_RUNTIME': shared_module(
    'plugin_with_runtime',
    'plugin.cpp',
    link_args: '-static-libstdc++',
    override_options: scenario_options,
  ),
  'TEST_DEEP_PLUGIN': shared_module('deep_plugin', 'deep_plugin.c', c_args: scenario_args, override_options: scenario_options),
  'TEST_WAITING_PLUGIN': shared_module('waiting_plugin', 'waiting_plugin.c', dependencies: threads_dep, override_options: scenario_options),
  'TEST_STATIC_PLUGIN': shared_module(
    'static_plugin',
    'static_plugin.c',
    include_directories: root_include,
    link_with: liballoc_static,
    override_options: scenario_options,
  ),
}
plugin_targets = []
plugin_paths = {}
foreach variable, target : plugins
  plugin_targets += target
  plugin_paths += {variable: target.full_path()}
endforeach

slow_popen = shared_library('slow_popen', 'slow_popen.c', c_args: scenario_args, override_options: scenario_options)
foreach name, run : {
  'static': [
    liballoc_static,
    [
      'loads_late_beside_a_thread',
      'the_static_library_leaves_malloc_alone',
      'a_plugin_with_the_static_library_unloads',
    ],
  ],
  'shared': [
    liballoc,
    [
      'a_plugin_catches_bad_alloc',
      'a_plugin_with_its_own_runtime_does_too',
      'a_deeply_bound_plugin_shares_the_heap',
      'fork_waits_for_popen',
      'a_constructor_may_wait_for_popen',
    ],
  ],
}
  test(
    'loading, ' + name,
    executable(
      name,
      'loading.c',
      dependencies: scenario_dep,
      link_with: [run[0], slow_popen],
      export_dynamic: name == 'shared',
      override_options: scenario_options,
    ),
    args: run[1],
    depends: plugin_targets,
    env: scenario_env + plugin_paths,
    suite: 'liballoc',
  )
endforeach

foreach caught : ['bad_alloc', 'exception']
  program = executable(
    'static_runtime_' + caught,
    'static_runtime.cpp',
    cpp_args: '-DCAUGHT=std::' + caught,
    link_args: '-static-libstdc++',
    link_with: liballoc,
    override_options: scenario_options,
  )
  test('a static C++ runtime catches ' + caught, program, suite: 'liballoc')
endforeach

if not meson.is_cross_build()
  foreach name : ['settings', 'real_programs', 'servers']
    test(name, python, args: files('test_' + name + '.py'), depends: liballoc, env: test_env, suite: 'liballoc', timeout: 600)
  endforeach
endif
