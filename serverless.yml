# Built once, with no policy, stage or region, by scripts/build-functions.ts. stack/template.ts adds those to what it builds.
service: noon-lockdown

configValidationMode: error

provider:
  name: aws
  runtime: nodejs24.x
  architecture: arm64
  # Lambda gives processor time in proportion to memory, and a cold start needs it.
  memorySize: 1024
  timeout: 900
  versionFunctions: false
  logRetentionInDays: 90
  deploymentBucket:
    blockPublicAccess: true
  environment:
    LOCKDOWN_STAGE: ${sls:stage}
    LOCKDOWN_VERSION: ${file(package.json):version}
    TRIGGER_TOPIC_ARN: !Ref TriggerTopic
    FOLLOW_UP_TOPIC_ARN: !Ref FollowUpTopic
    NOTIFICATION_TOPIC_ARN: !Ref NotificationTopic
    FAILURE_QUEUE_URLS: !Join [',', [!Ref FailureQueue, !Ref DeadLetterQueue]]
    ROLE_ARNS: !Join
      - ','
      - [!GetAtt LockdownRole.Arn, !GetAtt ReissueRole.Arn, !GetAtt SweepRole.Arn, !GetAtt AccountsRole.Arn]

plugins:
  - serverless-esbuild

package:
  individually: true
custom:
  esbuild:
    # The SDK is bundled: one small file loads faster than the runtime's copy, and its version is the tested one.
    exclude: []
    plugins: stack/split-bundle.cjs
    minify: true
    # Read only after an unexpected error: see lib/util/stack-trace.ts.
    sourcemap: external
    sourcesContent: false
    target: node24
    mainFields: [module, main]

functions:
  lockdown:
    handler: functions/lockdown.handler
    description: Revokes every key of a Noon service account
    role: LockdownRole
  reissue:
    handler: functions/reissue.handler
    description: Gives a locked account a new key
    role: ReissueRole
  sweep:
    handler: functions/sweep.handler
    description: Renews keys, retires old ones and ends access
    role: SweepRole
  accounts:
    handler: functions/accounts.handler
    description: Adds and removes the members of open groups
    role: AccountsRole
  channels:
    handler: functions/channels.handler
    description: Sends messages to chat and to the pager
    role: ChannelsRole
    memorySize: 512
  restart:
    handler: functions/restart.handler
    description: Restarts the ECS services that need a new key
    role: RestartRole
    memorySize: 512

# Roles, permissions, rules, alarms and the ledger follow from the policy: see stack/.
resources:
  Description: The kill switch for Noon Partner API keys
  Resources:
    TriggerTopic:
      Type: AWS::SNS::Topic
      Properties:
        TopicName: ${self:service}-${sls:stage}-trigger
    FollowUpTopic:
      Type: AWS::SNS::Topic
      Properties:
        TopicName: ${self:service}-${sls:stage}-follow-up
    NotificationTopic:
      Type: AWS::SNS::Topic
      Properties:
        TopicName: ${self:service}-${sls:stage}-notifications
    # Events that a function received and failed on three times.
    FailureQueue:
      Type: AWS::SQS::Queue
      Properties:
        QueueName: ${self:service}-${sls:stage}-failures
        MessageRetentionPeriod: 1209600
        SqsManagedSseEnabled: true
    # Events that SNS or EventBridge could not hand to a function.
    DeadLetterQueue:
      Type: AWS::SQS::Queue
      Properties:
        QueueName: ${self:service}-${sls:stage}-dead-letters
        MessageRetentionPeriod: 1209600
        SqsManagedSseEnabled: true
  Outputs:
    Version:
      Description: The version of noon-lockdown that was deployed
      Value: ${file(package.json):version}
    TriggerTopicArn:
      Description: Give this to alarms and monitors as their action
      Value: !Ref TriggerTopic
    NotificationTopicArn:
      Description: Subscribe people and chat to this
      Value: !Ref NotificationTopic
    LockdownFunctionArn:
      Description: For an alarm's direct Lambda action
      Value: !GetAtt LockdownLambdaFunction.Arn
    AccountsFunctionArn:
      Description: Let your backend invoke this, to add and remove the members of open groups
      Value: !GetAtt AccountsLambdaFunction.Arn
    EventBridgeRoleArn:
      Description: The role under which an EventBridge rule of your own may target the trigger topic
      Value: !GetAtt EventBridgeRole.Arn
