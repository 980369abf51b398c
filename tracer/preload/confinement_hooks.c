/* Calls after which a daemon can no longer reach its spool by path. The file is made long enough
 * beforehand, so that the recording goes on. */
#include "tracer/preload/hook.h"

#include <unistd.h>

static void prepare(void)
{
    hook_ensure_next();
    if (thread.guard)
        return;
    hook_set_guard(STACK_PLACE);
    session_prepare_for_confinement();
    hook_leave();
}

static void prepare_for_user(uid_t effective)
{
    hook_ensure_next();
    if (effective != (uid_t)-1 && effective != geteuid())
        prepare();
}

EXPORT int chroot(const char *path)
{
    prepare();
    return next.chroot(path);
}

EXPORT int setuid(uid_t user)
{
    prepare_for_user(user);
    return next.setuid(user);
}

EXPORT int seteuid(uid_t effective)
{
    prepare_for_user(effective);
    return next.seteuid(effective);
}

EXPORT int setreuid(uid_t real, uid_t effective)
{
    prepare_for_user(effective);
    return next.setreuid(real, effective);
}

EXPORT int setresuid(uid_t real, uid_t effective, uid_t saved)
{
    prepare_for_user(effective);
    return next.setresuid(real, effective, saved);
}
