/* A plugin that finds another only through its own run path. */
#include <dlfcn.h>

int plugin_run(void);

int plugin_run(void)
{
    void *sibling = dlopen("libplugin_first.so", RTLD_NOW);
    return !sibling || dlclose(sibling) != 0;
}
