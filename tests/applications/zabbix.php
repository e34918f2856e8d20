<?php
// Answers one JSON-RPC request with Zabbix's API, as api_jsonrpc.php does.
//
// Arguments: the frontend's folder, the database's URL, and the request.

[, $source, $url, $request] = $argv;
chdir($source);
require_once 'include/func.inc.php';
require_once 'include/classes/core/ZBase.php';

// Zabbix's own subclass is empty. This one replaces the fixed file in /etc/zabbix.
class APP extends ZBase {
    protected function loadConfigFile() {
        $database = parse_url($GLOBALS['url']);
        $settings = [
            'TYPE' => $database['scheme'] === 'mysql' ? ZBX_DB_MYSQL : ZBX_DB_POSTGRESQL,
            'SERVER' => $database['host'],
            'PORT' => $database['port'],
            'DATABASE' => substr($database['path'], 1),
            'USER' => $database['user'],
        ];
        $file = tmpfile();
        fwrite($file, '<?php $DB = ' . var_export($settings, true) . ';');
        $this->config = (new CConfigFile(stream_get_meta_data($file)['uri']))->load();
    }
}

$_SERVER['REMOTE_ADDR'] = '127.0.0.1';
APP::getInstance()->run(APP::EXEC_MODE_API);
$client = API::getWrapper()->getClient();
API::setWrapper();
echo (new CJsonRpc($client, $request))->execute();
