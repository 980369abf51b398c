#include "tracer/preload/session.h"

#include "libtrace/spool/clock.h"
#include "tracer/preload/folder.h"
#include "tracer/preload/image_file.h"
#include "tracer/preload/launches.h"
#include "tracer/preload/lineage.h"
#include "tracer/preload/next.h"
#include "tracer/preload/quota.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/system.h"
#include "tracer/preload/vitals.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static struct session no_session;
struct session *session = &no_session;

/* Inherited, so 1 in a program's first process and more in its forks. */
static uint64_t sessions_started;

/* Inherited, like the library. */
static char deep_bound[sizeof(((struct spool_header *)0)->deep_bound)];

static void enter_phase(enum session_phase phase)
{
    uint64_t serial = phase == SESSION_RECORDING ? sessions_started : 0;
    atomic_store_explicit(&session->serial, serial, memory_order_relaxed);
    atomic_store_explicit(&session->phase, phase, memory_order_release);
}

static void warn_of_folder(void)
{
    if (!settings.launched)
        warn_user((const char *[]){"cannot record to ", settings.folder, ": ",
                                   strerrordesc_np(errno), NULL});
}

/* Once per program. */
static bool set_up(void)
{
    if (!settings_load())
        return false;
    folder_make();
    struct session *page = quota_open() ? map_memory(sizeof *page) : NULL;
    if (!page) {
        warn_of_folder();
        return false;
    }
    madvise(page, sizeof *page, MADV_WIPEONFORK);
    session = page;
    launches_arrive();
    return true;
}

static void fill_header(struct spool_header *header, bool is_fork)
{
    header->version = SPOOL_VERSION;
    header->clock = settings.clock;
    header->pid = (uint64_t)getpid();
    header->parent_pid = (uint64_t)getppid();
    header->start_time = clock_nanoseconds(CLOCK_REALTIME);
    header->time_base = header->start_time - clock_nanoseconds(CLOCK_MONOTONIC) + session->began;
    header->window_end =
        settings.closes == UINT64_MAX ? UINT64_MAX : settings.closes - session->began;
    header->cpu_base = is_fork ? 0 : vitals_cpu_time();
    header->anonymous_base = is_fork ? vitals_anonymous_bytes() : 0;
    header->flags = is_fork ? SPOOL_FORKED : 0;
    /* Well in the past, so that no processor's counter gives a stamp below zero. */
    header->stamp_base = spool_clock_read(settings.clock) - UINT32_MAX;
    header->stack_every = settings.stack_every;
    header->command_bytes = settings.command_bytes;
    memcpy(header->command, settings.command, settings.command_bytes);
    text_add(&TEXT_IN(header->shadowed_by), next_shadowed_by());
    text_add(&TEXT_IN(header->own_malloc), next_own_malloc());
    text_add(&TEXT_IN(header->deep_bound), deep_bound);
    lineage_begin_image(header);
    atomic_store_explicit(&header->magic, SPOOL_MAGIC, memory_order_release); /* for pack */
}

static void end_delay(void)
{
    session->header->cpu_base = vitals_cpu_time();
    enter_phase(SESSION_RECORDING);
}

static void open_image(void)
{
    bool is_fork = sessions_started++ > 0;
    session->owner = getpid();
    uint64_t now = clock_nanoseconds(CLOCK_MONOTONIC);
    if (now >= settings.closes) {
        enter_phase(SESSION_OVER);
        return;
    }
    uint64_t born = lineage_fork_time() ? lineage_fork_time() : now;
    session->began = born > settings.opens ? born : settings.opens;
    struct spool_header *header = image_file_create(lineage_cut_lanes());
    if (!header) {
        if (!is_fork && errno != EDQUOT)
            warn_of_folder();
        quota_count_lost_image();
        launch_note(session->owner, settings.command, TRACE_ABSENT_NO_SPOOL);
        lineage_break();
        enter_phase(SESSION_OVER);
        return;
    }
    fill_header(header, is_fork);
    session->header = header;
    session->stamp_base = header->stamp_base;
    if (now >= settings.opens) {
        enter_phase(SESSION_RECORDING);
    } else {
        session_set_flag(SPOOL_DELAYED);
        enter_phase(SESSION_WAITING);
    }
}

/* Runs the step under the lock, unless another thread has moved the session on meanwhile. */
static void advance_from(enum session_phase phase, void (*step)(void))
{
    struct shield shield;
    shield_raise(&shield);
    if (session == &no_session && session_phase() == SESSION_UNSTARTED && !set_up())
        enter_phase(SESSION_OVER);
    pthread_mutex_lock(&session->lock);
    if (session_phase() == phase)
        step();
    pthread_mutex_unlock(&session->lock);
    shield_lower(&shield);
}

static void stay_out(void)
{
    launches_count_sandboxed();
    enter_phase(SESSION_OVER);
}

void session_start(void)
{
    if (session_phase() == SESSION_UNSTARTED)
        advance_from(SESSION_UNSTARTED, system_is_off_limits() ? stay_out : open_image);
}

bool session_is_recording(void)
{
    session_start();
    if (session_phase() == SESSION_WAITING &&
        clock_nanoseconds(CLOCK_MONOTONIC_COARSE) >= settings.opens)
        advance_from(SESSION_WAITING, end_delay);
    return session_phase() == SESSION_RECORDING;
}

static bool has_open_image(void)
{
    return session_phase() == SESSION_RECORDING || session_phase() == SESSION_WAITING;
}

static void mark_end(uint32_t flags)
{
    struct spool_header *header = session->header;
    if (!flags) {
        header->flags &= ~(uint32_t)(SPOOL_ENDED | SPOOL_REPLACED);
        return;
    }
    vitals_update(header);
    uint64_t now = clock_nanoseconds(CLOCK_MONOTONIC);
    header->end = now > session->began ? now - session->began : 0;
    header->flags |= flags;
}

void session_stop(enum spool_stop reason)
{
    pthread_mutex_lock(&session->lock);
    if (has_open_image()) {
        atomic_store_explicit(&session->header->stop, reason, memory_order_relaxed);
        lineage_break();
        enter_phase(SESSION_OVER);
        mark_end(SPOOL_ENDED);
    }
    pthread_mutex_unlock(&session->lock);
}

void session_set_flag(enum spool_flag flag)
{
    if (session->header)
        atomic_fetch_or_explicit(&session->header->flags, flag, memory_order_relaxed);
}

void session_forget_parent(void)
{
    /* Where the kernel did, an earlier fork handler may have started the child's session. */
    if (session != &no_session && session->owner != getpid())
        memset(session, 0, sizeof *session);
}

void session_prepare_for_confinement(void)
{
    session_start();
    enum session_phase phase = session_phase();
    if (phase != SESSION_OVER)
        advance_from(phase, image_file_extend_fully);
}

void session_give_way_to_sandbox(void)
{
    if (session == &no_session)
        return;
    session_start();
    struct shield shield;
    shield_raise(&shield);
    session_stop(SPOOL_STOP_SECCOMP);
    shield_lower(&shield);
    int saved_errno = errno;
    settings_withhold();
    system_put_off_limits();
    errno = saved_errno;
}

bool session_expects_children(void)
{
    return session != &no_session && !system_is_off_limits() &&
           clock_nanoseconds(CLOCK_MONOTONIC) < settings.closes;
}

void session_note_end(uint32_t flags)
{
    if (!has_open_image())
        return;
    struct shield shield;
    shield_raise(&shield);
    if (has_open_image() && session->owner == getpid()) {
        pthread_mutex_lock(&session->lock);
        if (has_open_image())
            mark_end(flags);
        pthread_mutex_unlock(&session->lock);
    }
    shield_lower(&shield);
}

/* Threads that get here together may mix their names, which does no harm. */
void session_note_deep_binding(const char *path)
{
    if (*deep_bound)
        return;
    text_add(&TEXT_IN(deep_bound), last_part(path));
    if (session->header)
        text_add(&TEXT_IN(session->header->deep_bound), deep_bound);
}
