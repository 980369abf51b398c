/* Calls by which a program confines itself. Before it loses the way to its spool, its file is made
 * long enough; before a seccomp filter that could kill it for the tracer's calls, recording ends.
 */
#include "tracer/preload/hook.h"

#include "tracer/preload/folder.h"
#include "tracer/preload/relay.h"
#include "tracer/preload/seccomp_filter.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static _Atomic bool admission_is_forbidden;

static void prepare(void)
{
    hook_ensure_next();
    if (thread.guard)
        return;
    guard_set(STACK_PLACE);
    session_prepare_for_confinement();
    guard_drop();
}

static void prepare_for_user(uid_t effective)
{
    hook_ensure_next();
    if (effective == (uid_t)-1 || !session_expects_children() || effective == geteuid())
        return;
    prepare();
    struct shield shield;
    shield_raise(&shield);
    if (!admission_is_forbidden && !settings.is_sandboxed)
        folder_admit(effective);
    shield_lower(&shield);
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

/* Libraries probe the kernel with filters that it must refuse. */
static bool could_be_accepted(const struct sock_fprog *filter)
{
    return is_readable((uintptr_t)filter) && filter->len > 0 && filter->len <= BPF_MAXINSNS &&
           is_readable((uintptr_t)filter->filter) &&
           is_readable((uintptr_t)&filter->filter[filter->len - 1]);
}

static void prepare_for_seccomp(bool is_strict, const struct sock_fprog *filter)
{
    hook_ensure_next();
    if (system_is_off_limits() || !(is_strict || could_be_accepted(filter)))
        return;
    residency_give_up();
    if (!is_strict && filter_spares_recording(filter)) {
        admission_is_forbidden |= !filter_spares_admission(filter);
        return;
    }
    uintptr_t guard = thread.guard;
    guard_set(guard ? guard : STACK_PLACE);
    session_give_way_to_sandbox();
    guard_set(guard);
}

RELAY_CHOOSER void *choose_prctl(int option, unsigned long mode, const void *filter);
RELAY_CHOOSER void *choose_syscall(long number, long first, unsigned long second,
                                   const void *third);

void *choose_prctl(int option, unsigned long mode, const void *filter)
{
    if (option == PR_SET_SECCOMP && (mode == SECCOMP_MODE_STRICT || mode == SECCOMP_MODE_FILTER))
        prepare_for_seccomp(mode == SECCOMP_MODE_STRICT, filter);
    return NEXT_AT_ONCE(prctl);
}

void *choose_syscall(long number, long first, unsigned long second, const void *third)
{
    if (unlikely((int)number == SYS_prctl)) {
        choose_prctl((int)first, second, third);
    } else if (unlikely((int)number == SYS_seccomp)) {
        bool is_strict = (unsigned)first == SECCOMP_SET_MODE_STRICT && !(unsigned)second && !third;
        if (is_strict || (unsigned)first == SECCOMP_SET_MODE_FILTER)
            prepare_for_seccomp(is_strict, third);
    }
    return NEXT_AT_ONCE(syscall);
}

RELAY(prctl, choose_prctl);
/* It may be asked to clone, or to return from a signal. */
RELAY(syscall, choose_syscall);
