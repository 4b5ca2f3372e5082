<?php
// Predis as an application uses it. test_applications.py says what these programs do.
require 'Predis/Autoloader.php';
Predis\Autoloader::register();

class Add extends Predis\Command\ScriptCommand
{
    public function getScript() { return "return redis.call('SADD', KEYS[1], ARGV[1])"; }
    protected function getKeysCount() { return 1; }
}

function connect()
{
    // Predis would send a default password to the sentinels too, and these have none.
    $sentinels = array_map(fn ($address) => "tcp://$address", explode(',', getenv('SENTINELS')));
    $client = new Predis\Client($sentinels, [
        'replication' => 'sentinel',
        'service' => getenv('GROUP'),
        'parameters' => ['password' => getenv('PASSWORD')],
    ]);
    $client->getProfile()->defineCommand('add', 'Add');
    $client->getConnection()->setSentinelTimeout(10);
    $client->getConnection()->setUpdateSentinels(true);
    return $client;
}

function tour($client)
{
    $replies = $client->pipeline(fn ($pipe) => $pipe->set('n', 1)->incr('n'));
    if ($replies[1] !== 2) throw new Exception('the pipeline gave ' . json_encode($replies));
    $reader = connect();
    $reader->get('n');
    if ($reader->getConnection()->getCurrent() === $reader->getConnection()->getMaster()) {
        throw new Exception('a read did not go to a replica');
    }
}

$client = connect();
tour($client);
for ($number = 1; !file_exists('go-on'); $number++) {
    $client->add('done', $number);  // Predis tries again by itself.
    echo "acknowledged $number\n";
    usleep(5000);
}
tour($client);
