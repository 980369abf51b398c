# scripts/guest runs these, as they need a machine that is set up for them.
foreach name : ['numa', 'limits']
  executable(name, name + '.c', dependencies: scenario_dep, link_with: liballoc, override_options: scenario_options)
endforeach
