<?php
// One request to the WordPress of Debian's package, which prints its answer as JSON.
// Arguments: the database's URL, the table prefix, a function below, and that function's arguments.

[, $url, $table_prefix, $call] = $argv;
$call_arguments = array_slice($argv, 4);
$url = parse_url($url);
define('DB_HOST', "{$url['host']}:{$url['port']}");
define('DB_NAME', substr($url['path'], 1));
define('DB_USER', $url['user']);
define('DB_PASSWORD', '');
define('DB_CHARSET', 'utf8mb4');
define('ABSPATH', '/usr/share/wordpress/');
define('WP_SITEURL', 'http://localhost');
define('WP_INSTALLING', $call === 'install');
// Application passwords need this, or HTTPS.
define('WP_ENVIRONMENT_TYPE', 'local');
define('DISABLE_WP_CRON', true);
$_SERVER += ['REQUEST_METHOD' => 'GET', 'HTTP_HOST' => 'localhost', 'SERVER_NAME' => 'localhost', 'REMOTE_ADDR' => '127.0.0.1'];

// WordPress makes no HTTP request and sends no mail. Mail that has a recipient is kept here.
$mails = [];
require ABSPATH . 'wp-includes/plugin.php';
add_filter('pre_http_request', fn () => new WP_Error('blocked', 'The tests make no requests.'));
add_filter('pre_wp_mail', function ($result, $mail) use (&$mails) {
    if ($mail['to']) {
        $mails[] = $mail['message'];
    }
    return true;
}, 10, 2);
require ABSPATH . 'wp-settings.php';

function install()
{
    require ABSPATH . 'wp-admin/includes/upgrade.php';
    wp_install('Tests', 'admin', 'admin@example.com', false, '', wp_generate_password());
}

// Posts the login form, whose fields WordPress escapes on arrival. Returns the session's cookie.
function open_session($name, $password)
{
    $_POST = wp_slash(['log' => $name, 'pwd' => $password]);
    $session = null;
    add_action('set_logged_in_cookie', function ($cookie) use (&$session) {
        $session = $cookie;
    });
    wp_signon();
    return $session;
}

function issue($kind, $name, $password)
{
    global $mails;
    if ($kind === 'session') {
        return open_session($name, $password);
    }
    if ($kind === 'reset') {
        retrieve_password($name);
        return preg_match('/key=(\w+)/', implode($mails), $found) ? "$name:$found[1]" : null;
    }
    $user = wp_authenticate($name, wp_slash($password));
    if (is_wp_error($user)) {
        return null;
    }
    [$secret] = WP_Application_Passwords::create_new_application_password($user->ID, ['name' => uniqid()]);
    return "$name:$secret";
}

function accepts($kind, $credential)
{
    if ($kind === 'session') {
        return (bool) wp_validate_auth_cookie($credential, 'logged_in');
    }
    [$name, $secret] = explode(':', $credential);
    if ($kind === 'reset') {
        return check_password_reset_key($secret, $name) instanceof WP_User;
    }
    define('REST_REQUEST', true);
    return wp_authenticate_application_password(null, $name, $secret) instanceof WP_User;
}

function groups($name)
{
    return array_values(get_user_by('login', $name)->roles);
}

function create_site_user($name, $password)
{
    wp_create_user($name, $password, "$name@example.com");
}

function create_role($name)
{
    return add_role($name, ucfirst($name), ['read' => true])->name;
}

function leave_post($name)
{
    $author = get_user_by('login', $name)->ID;
    wp_insert_post(['post_author' => $author, 'post_title' => "By $name"]);
}

function count_posts_by($author)
{
    return count(get_posts(['author' => $author, 'post_status' => 'any']));
}

function remove_capabilities($name)
{
    get_user_by('login', $name)->remove_all_caps();
}

function profile($name, $field)
{
    return get_user_by('login', $name)->$field;
}

echo json_encode($call(...$call_arguments));
