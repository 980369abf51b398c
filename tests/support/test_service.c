#include "support/cleanup.h"
#include "support/service.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define AWAIT(file) "until [ -e " file " ]; do sleep 0.01; done; "
#define UNTIL_STOPPED "trap 'touch stopped; exit' TERM; touch up; while :; do sleep 0.01; done"

static struct service_end end;
static struct error error;

/* We adopt orphans, so that a process left behind is seen. */
static int enter_folder(void **folder)
{
    *folder = scratch_folder_create(NULL, &error);
    return !*folder || chdir(*folder) != 0 || prctl(PR_SET_CHILD_SUBREAPER, 1) != 0;
}

static int leave_folder(void **folder)
{
    scratch_folder_remove(*folder);
    return waitpid(-1, NULL, WNOHANG) != -1 || errno != ECHILD;
}

static bool run(const char *server, struct service_spec spec)
{
    spec.server.argv = (const char *[]){"sh", "-c", server, NULL};
    return service_run(&spec, &end, &error);
}

static bool exists(const char *path)
{
    return access(path, F_OK) == 0;
}

TEST(the_load_ends_the_server_and_gives_the_status)
{
    assert_false(run(UNTIL_STOPPED, (struct service_spec){.load = AWAIT("up") "exit 7"}));
    assert_string_equal(error.message, "the load exited with status 7");
    assert_int_equal(WEXITSTATUS(end.status), 7);
    assert_true(exists("stopped"));
    assert_false(end.server.was_killed || end.ended_by_itself);
}

TEST(prepare_comes_first_and_neither_command_has_a_preload)
{
    setenv("LD_PRELOAD", "", 1);
    assert_true(
        run("[ -e ready ] && [ ${LD_PRELOAD+set} ] && touch up && exec sleep 100",
            (struct service_spec){.prepare = "sleep 100 & touch ready${LD_PRELOAD+not}",
                                  .load = "sleep 100 & " AWAIT("up") "! printenv LD_PRELOAD"}));
    unsetenv("LD_PRELOAD");
    assert_false(run("true", (struct service_spec){.prepare = "exit 3", .load = "true"}));
    assert_string_equal(error.message, "the --prepare command exited with status 3");
    assert_false(end.has_run);
}

static double count_members(void *context, const struct family *server)
{
    struct pid_list members = {0};
    family_list(server, &members);
    free(members.items);
    if (exists("up") && server->state.first_has_ended && members.count == 2)
        fclose(fopen(context, "we"));
    return 0.01;
}

TEST(a_daemon_is_followed_and_stopped)
{
    assert_true(run("setsid sh -c 'sleep 100 & touch up; exec sleep 100' &",
                    (struct service_spec){.load = AWAIT("seen") "true",
                                          .watch = count_members,
                                          .context = (char[]){"seen"}}));
    assert_false(end.server.was_killed);
}

TEST(a_server_that_fails_ends_the_load)
{
    assert_false(run("exit 4", (struct service_spec){.load = "sleep 1000"}));
    assert_string_equal(error.message, "sh exited with status 4 before the load had ended");
    assert_int_equal(WEXITSTATUS(end.status), 4);
    assert_false(run("sh -c 'sleep 0.2; exit 5' &", (struct service_spec){.load = "sleep 1000"}));
    assert_int_equal(WEXITSTATUS(end.status), 5);
}

TEST(a_server_that_ignores_sigterm_is_killed)
{
    assert_true(run("trap '' TERM; sleep 1000 & touch up; wait",
                    (struct service_spec){.load = AWAIT("up") "true"}));
    assert_true(end.server.was_killed);
}

TEST(an_interruption_stops_everything)
{
    char load[128];
    snprintf(load, sizeof load, AWAIT("up") "kill -TERM %d; sleep 1000", getpid());
    assert_false(run(UNTIL_STOPPED, (struct service_spec){.load = load}));
    assert_int_equal(end.interruption, SIGTERM);
    assert_true(exists("stopped"));
}

TEST(nothing_outlives_a_caller_that_is_killed)
{
    if (fork() == 0) {
        char load[128];
        snprintf(load, sizeof load, AWAIT("up") "kill -KILL %d; sleep 1000", getpid());
        _exit(run(UNTIL_STOPPED, (struct service_spec){.load = load}));
    }
    while (wait(NULL) > 0) {
    }
    assert_true(exists("stopped"));
}

TEST(with_no_load_the_program_sets_the_length)
{
    assert_true(run("(sleep 0.1; touch late) &", (struct service_spec){.background_seconds = 100}));
    assert_true(exists("late"));
    assert_false(run("sleep 1000 & exit 2", (struct service_spec){0}));
    assert_string_equal(error.message, "sh exited with status 2");
    assert_false(run("sleep 1000", (struct service_spec){.timeout_seconds = 0.05}));
    assert_string_equal(error.message, "timed out after 0.05 s");
}

TEST(a_missing_server_is_named)
{
    struct service_spec spec = {.server.argv = (const char *[]){"/no/such", NULL}, .load = "true"};
    assert_false(service_run(&spec, &end, &error));
    assert_string_equal(error.message, "cannot run /no/such: No such file or directory");
    assert_false(end.has_run);
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, enter_folder, leave_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_FOLDER(the_load_ends_the_server_and_gives_the_status),
        IN_FOLDER(prepare_comes_first_and_neither_command_has_a_preload),
        IN_FOLDER(a_daemon_is_followed_and_stopped),
        IN_FOLDER(a_server_that_fails_ends_the_load),
        IN_FOLDER(a_server_that_ignores_sigterm_is_killed),
        IN_FOLDER(an_interruption_stops_everything),
        IN_FOLDER(nothing_outlives_a_caller_that_is_killed),
        IN_FOLDER(with_no_load_the_program_sets_the_length),
        IN_FOLDER(a_missing_server_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
