loading_plugin = shared_module('plugin', 'plugin.cpp', override_options: scenario_options)
foreach name, run : {
  'static': [liballoc_static, ['loads_late_beside_a_thread', 'the_static_library_leaves_malloc_alone']],
  'shared': [liballoc, ['a_plugin_catches_bad_alloc']],
}
  test(
    'loading, ' + name,
    executable(name, 'loading.c', dependencies: scenario_dep, link_with: run[0], override_options: scenario_options),
    args: run[1],
    depends: [liballoc, loading_plugin],
    env: {'TEST_LIBALLOC': liballoc.full_path(), 'TEST_PLUGIN': loading_plugin.full_path()},
    suite: 'liballoc',
  )
endforeach

if not meson.is_cross_build()
  foreach name : ['settings', 'real_programs']
    test(name, python, args: files('test_' + name + '.py'), depends: liballoc, env: test_env, suite: 'liballoc', timeout: 600)
  endforeach
endif
